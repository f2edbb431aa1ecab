"""Names that the help shows, spelled out so that it need not import torch."""

METHODS = "auto, lattice, or 1+1-F, uncorrelated-F or correlated-F with F one of dg, tn, sb, du"
QUADRATICS = ["sphere", "discus", "cigar", "rotated-ellipse", "hadamard-ellipse", "random-ellipse"]
