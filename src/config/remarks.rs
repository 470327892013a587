//! The errors and warnings of one reading.

use super::ConfigError;

/// Of each kind. More would not be read.
const MOST: usize = 100;

#[derive(Default)]
pub struct Remarks {
    errors: Vec<ConfigError>,
    warnings: Vec<ConfigError>,
    more_warnings: usize,
}

impl Remarks {
    pub fn is_full(&self) -> bool {
        self.errors.len() >= MOST
    }

    pub fn refuse(&mut self, error: ConfigError) {
        // An anchor is read once for each alias.
        if !self.is_full() && !self.errors.iter().any(|it| (it.line, &it.message) == (error.line, &error.message)) {
            self.errors.push(error);
        }
    }

    pub fn warn(&mut self, warning: impl FnOnce() -> ConfigError) {
        if self.warnings.len() < MOST { self.warnings.push(warning()) } else { self.more_warnings += 1 }
    }

    /// Fails with all errors so far, in the order of their lines.
    pub fn check(&mut self) -> Result<(), ConfigError> {
        self.errors.sort_by_key(|error| error.line);
        let mut all = std::mem::take(&mut self.errors).into_iter();
        all.next().map_or(Ok(()), |first| Err(ConfigError { others: all.collect(), ..first }))
    }

    pub fn into_warnings(mut self) -> Vec<ConfigError> {
        self.warnings.sort_by_key(|warning| warning.line);
        let rest = (self.more_warnings > 0).then(|| ConfigError::new(format!("{} more warnings", self.more_warnings)));
        self.warnings.into_iter().chain(rest).collect()
    }
}
