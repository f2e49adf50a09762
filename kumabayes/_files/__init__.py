"""Users' files: data, model files and saved results."""
