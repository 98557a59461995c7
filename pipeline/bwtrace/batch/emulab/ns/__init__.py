"""An experiment's NS file, which is a Tcl program that sets up its links."""
