"""The paper's rules for the direction."""
