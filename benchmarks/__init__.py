"""Speed and memory, beside scikit-learn in the same run. `make bench` runs them all."""
