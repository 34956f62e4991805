"""What text, Excel and Parquet tables share: finding their headers, ids and numbers."""
