"""Turn the files of a sales export into a panel, and note what is wrong with them."""
