"""Getting data in: files, frames, event listings and the bundled data sets."""
