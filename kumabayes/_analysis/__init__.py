"""Questions about one sample: its fits, their validation, predictions, and checks of the model.

Start with `fit`, which runs one method, and then `analyze`, which runs several and compares them by
`validation`. `answer` picks the figures that lead the output. `comparison` ranks families.
"""
