//! Readers and writers of data files for bvdb.
