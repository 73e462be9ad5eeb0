//! End-to-end tests, through the public interface. They share one binary, since each costs a link.

mod crashes;
mod damage;
mod docs;
mod dump;
mod execution;
mod housekeeping;
mod integrity;
mod library;
mod old_files;
mod parameters;
mod planning;
mod processes;
mod scripts;
mod spatial;
mod support;
mod temporal;
mod tuning;
