"""Which files a folder has, which of them are complete, and which traces they make."""
