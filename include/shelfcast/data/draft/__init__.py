"""What the columns of a sales file mean: `init` drafts a dataset file by it, and `check` doubts one."""
