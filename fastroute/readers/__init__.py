"""One module a format, over one table reader for files as people save them."""
