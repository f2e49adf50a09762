"""The methods of estimation, a module each. Every one works on a batch of samples."""
