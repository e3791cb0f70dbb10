//! The vocabulary's encodings, orders and texts.

mod codec;
mod index_keys;
mod location;
mod placement;
mod properties;
mod statistics;
mod strategies;
mod texts;
