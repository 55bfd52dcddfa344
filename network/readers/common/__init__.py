"""What all readers share: the options, the words, and the rules for capacities and kinds."""
