"""What programs and simulators write as text."""
