"""Many runs of a scenario: which they are, and the processes and machines that make them."""
