//! A terminal that is drawn on in place, and left as it was.

use std::{
    io::{self, IsTerminal, Write},
    os::fd::AsFd,
    time::Duration,
};

use anyhow::Result;
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::termios::{LocalFlags, SetArg, Termios, tcgetattr, tcsetattr},
};

const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";

pub struct Screen {
    /// As they were, if there is a keyboard.
    keys: Option<Termios>,
}

impl Screen {
    /// `None` unless standard output is a terminal.
    pub fn open() -> Result<Option<Self>> {
        if !io::stdout().is_terminal() {
            return Ok(None);
        }
        let screen = Self { keys: tcgetattr(io::stdin()).ok() };
        if let Some(mut keys) = screen.keys.clone() {
            keys.local_flags -= LocalFlags::ICANON | LocalFlags::ECHO;
            tcsetattr(io::stdin(), SetArg::TCSANOW, &keys)?;
        }
        write!(io::stdout(), "{ENTER}")?;
        Ok(Some(screen))
    }

    /// `page` is given the number of lines that fit.
    pub fn draw(&self, page: impl FnOnce(usize) -> Vec<String>) -> Result<()> {
        let (height, width) = console::Term::stdout().size();
        let fitted =
            |line: String| format!("{}\x1b[K", console::truncate_str(&line, usize::from(width).saturating_sub(1), ""));
        let lines = Vec::from_iter(page(height.into()).into_iter().take(height.into()).map(fitted));
        write!(io::stdout(), "\x1b[H{}\x1b[J", lines.join("\n"))?;
        Ok(io::stdout().flush()?)
    }

    /// Waits for at most that `time`. Says whether the reader has had enough.
    pub fn wants_to_quit(&self, time: Duration) -> bool {
        let (stdin, mut key) = (io::stdin(), [0]);
        let mut files = Vec::from_iter(self.keys.iter().map(|_| PollFd::new(stdin.as_fd(), PollFlags::POLLIN)));
        poll(&mut files, PollTimeout::try_from(time).unwrap_or(PollTimeout::MAX)).is_ok_and(|ready| ready > 0)
            && (nix::unistd::read(&stdin, &mut key) != Ok(1) || key.eq_ignore_ascii_case(b"q"))
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        self.keys.iter().for_each(|keys| _ = tcsetattr(io::stdin(), SetArg::TCSANOW, keys));
        _ = write!(io::stdout(), "{LEAVE}").and_then(|()| io::stdout().flush());
    }
}
