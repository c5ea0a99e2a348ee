"""The engines. They take a plan and know nothing of files, units or names."""
