"""The paper's examples."""
