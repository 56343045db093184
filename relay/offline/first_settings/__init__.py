"""First settings for `linesel init`, as commented TOML in which every guess is marked."""
