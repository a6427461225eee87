"""From the bytes of a file to sheets: archives, encodings, delimited text, workbooks and Parquet."""
