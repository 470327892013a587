//! What `watch` prints.

use std::{
    fmt::Display,
    sync::{
        Arc,
        mpsc::{self, Receiver, SyncSender},
    },
    time::SystemTime,
};

use parking_lot::Mutex;
use serde_json::{Value, json};

/// A watcher that falls further behind is cut off, and so knows that it has missed something.
const BACKLOG: usize = 65_536;

#[derive(Default)]
pub struct Events(Mutex<Vec<Watcher>>);

struct Watcher {
    events: SyncSender<Arc<Value>>,
    presence: std::sync::Weak<()>,
}

impl Events {
    /// The events from now on, for as long as the second is kept.
    pub fn watch(&self) -> (Receiver<Arc<Value>>, Arc<()>) {
        let ((events, receiver), presence, mut all) = (mpsc::sync_channel(BACKLOG), Arc::new(()), self.0.lock());
        all.retain(|watcher| watcher.presence.strong_count() > 0);
        all.push(Watcher { events, presence: Arc::downgrade(&presence) });
        (receiver, presence)
    }

    /// `more` gives an object of further keys.
    pub fn announce(&self, kind: &str, name: &dyn Display, state: &str, more: impl FnOnce() -> Value) {
        let mut watchers = self.0.lock();
        if watchers.is_empty() {
            return;
        }
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let mut event = json!({"time": time, "event": kind, "name": name.to_string(), "state": state});
        if let (Value::Object(event), Value::Object(more)) = (&mut event, more()) {
            event.extend(more);
        }
        let event = Arc::new(event);
        watchers.retain(|watcher| watcher.events.try_send(event.clone()).is_ok());
    }
}
