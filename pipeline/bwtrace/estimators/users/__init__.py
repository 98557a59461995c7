"""Methods that users write: the public interface, how it is run, and the packages that add one."""
