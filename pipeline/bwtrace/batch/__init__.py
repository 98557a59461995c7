"""Folders of traces and Emulab experiments, analysed into a dataset."""
