"""The reader of ``.lv`` model files."""
