"""The parts of `curve-fit`: the trains' slopes, their noise, and the curves that could have given them."""
