"""The release. The build reads it from here; asking the installed package would slow every command's start."""

VERSION = "0.2.0"
