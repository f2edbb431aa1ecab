"""Laws on integer vectors."""
