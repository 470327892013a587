//! srv6-relay's control socket, as a controller uses it.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    path::PathBuf,
};

use anyhow::{Result, bail};
use serde_json::Value;

use crate::process::PATIENCE;

pub struct Socket(pub PathBuf);

impl Socket {
    pub fn path(&self) -> String {
        self.0.display().to_string()
    }

    /// The items of the answer.
    pub fn ask(&self, request: &Value) -> Result<Vec<Value>> {
        let line = request.to_string() + "\n";
        let (mut node, mut items) = (UnixStream::connect(&self.0)?, Vec::new());
        node.set_read_timeout(Some(PATIENCE))?;
        node.write_all(line.as_bytes())?;
        for line in BufReader::new(node).lines() {
            match serde_json::from_str(&line?)? {
                Value::String(word) if word == "done" => return Ok(items),
                Value::Object(mut reply) => match reply.remove("item") {
                    Some(item) => items.push(item),
                    None => bail!("the node says {}", Value::from(reply)),
                },
                _ => {}
            }
        }
        bail!("the node hung up")
    }
}
