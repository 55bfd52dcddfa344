"""Files and folders as one stream of bytes, and that stream as files again."""
