"""Laws of torch and Pyro, restated in float64 with exact tails, for the wrappers to build on."""
