use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

/// Write man pages to DIR/man and shell completions to DIR/completions, for packagers
#[derive(clap::Args)]
#[command(hide = true)]
pub struct Generate {
    /// Made if it is missing
    dir: PathBuf,
}

impl Generate {
    pub fn run(self) -> Result<()> {
        self.write().with_context(|| format!("cannot write to {}", self.dir.display()))
    }

    fn write(&self) -> Result<()> {
        let (man, completions) = (self.dir.join("man"), self.dir.join("completions"));
        fs::create_dir_all(&man)?;
        fs::create_dir_all(&completions)?;
        clap_mangen::generate_to(super::Cli::command(), man)?;
        // Completions would offer hidden commands too.
        let all = super::Cli::command();
        let mut shown = clap::Command::new("srv6-relay")
            .version(env!("CARGO_PKG_VERSION"))
            .args(all.get_arguments())
            .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()));
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            clap_complete::generate_to(shell, &mut shown, all.get_name(), &completions)?;
        }
        Ok(())
    }
}
