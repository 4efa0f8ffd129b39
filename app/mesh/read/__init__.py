"""One reader for each file format. Each gives the file's arrays as they are."""
