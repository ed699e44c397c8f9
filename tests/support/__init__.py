"""What tests and benchmarks share: synthetic studies, published cases and answers found independently."""
