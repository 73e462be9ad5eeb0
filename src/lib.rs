//! An embedded SQL database for data that has a place and a time.
