"""The experiments of Dittrich and Wachsmuth, run again beside their published values."""
