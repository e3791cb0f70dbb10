//! The wire format against `boltr`, an independent implementation of it, and against input that no client sends.

mod chunks;
mod hostile;
mod meter;
mod samples;
mod values;
