"""The public runs and studies: those of the layers below, which also show themselves and their progress."""
