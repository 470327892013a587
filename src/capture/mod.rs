//! Capture files.

mod link;
mod read;
mod write;

pub use self::{
    read::{Frame, Reader, Summary},
    write::Writer,
};
