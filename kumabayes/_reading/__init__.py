"""Reading a sample from a file, a workbook or a DataFrame. Start at `reading.read`.

1. `decoding`, `text`, `workbook` and `frames` turn a source into a `sheet.Sheet`: columns of text.
2. `roles` decides which column is the time, the status and so on, by the words in `vocabulary`.
3. `layouts` turns those columns into a sample. A warranty chart goes through `charts` instead.
4. `doubts` and `rivals` say what the reading may have got wrong.
5. `trials` tries the flags that a refusal or a doubt would advise, and keeps those that work.
"""
