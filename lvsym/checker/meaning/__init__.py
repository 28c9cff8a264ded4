"""What notation denotes under the model and under the definitions of the notes."""
