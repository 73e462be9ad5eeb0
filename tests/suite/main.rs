//! End-to-end tests, through the public interface. They share one binary, since each costs a link.

mod crashes;
mod damage;
mod dump;
mod housekeeping;
mod library;
mod processes;
mod support;
mod temporal;
