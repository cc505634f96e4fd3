"""Tables in the files that people have, read and written in bounded memory."""
