"""Each stage's kernels in plain NumPy. A module has the name of its file in kernels/stages/, and a
function takes its kernel's arguments and writes into the same maps."""
