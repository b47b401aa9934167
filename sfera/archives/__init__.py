"""The files in zip and tar archives, compressed files and multipart forms, unpacked in memory."""
