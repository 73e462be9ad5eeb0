//! Seeded tests of spatial searches against brute force, and of functions on shapes that are hard to handle.

mod awkward;
mod searches;
mod shapes;
