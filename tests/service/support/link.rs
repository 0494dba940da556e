//! The network between a replica and PostgreSQL, with its faults.

use std::sync::{Arc, Mutex};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    task::JoinSet,
};

use super::{Database, free_port, pause};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Weather {
    Clear,
    /// Each round trip takes this many milliseconds more.
    Slow(u64),
    /// Nothing passes, and every connection seems alive.
    Silent,
    /// It turns silent just before the end of the first statement that holds this text.
    SilentWithin(&'static str),
}

/// Dropping it closes every connection, and refuses new ones.
pub struct Link {
    pub port: u16,
    pub database: Database,
    weather: Arc<Mutex<Weather>>,
    _task: JoinSet<()>,
}

impl Link {
    pub async fn to(database: &Database) -> Self {
        let (port, far_port) = (free_port(), database.port());
        let listener = TcpListener::bind(("127.0.0.1", port)).await.unwrap();
        let (weather, mut task) = (Arc::new(Mutex::new(Weather::Clear)), JoinSet::new());
        let shared = weather.clone();
        task.spawn(async move {
            let mut pumps = JoinSet::new();
            while let Ok((near, _)) = listener.accept().await {
                let Ok(far) = TcpStream::connect(("127.0.0.1", far_port)).await else { continue };
                let [near, far] = [near, far].map(|stream| {
                    stream.set_nodelay(true).unwrap();
                    stream.into_split()
                });
                pumps.spawn(pump(near.0, far.1, shared.clone(), true));
                pumps.spawn(pump(far.0, near.1, shared.clone(), false));
            }
        });
        Self { port, database: database.at(port), weather, _task: task }
    }

    pub fn turn(&self, weather: Weather) {
        *self.weather.lock().unwrap() = weather;
    }

    pub fn is_silent(&self) -> bool {
        *self.weather.lock().unwrap() == Weather::Silent
    }
}

async fn pump(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    weather: Arc<Mutex<Weather>>,
    outward: bool,
) {
    /// The protocol's last message of a statement.
    const SYNC_LENGTH: usize = 5;
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        let (mut bytes, now) = (&buffer[..length], *weather.lock().unwrap());
        match now {
            Weather::Slow(millis) if outward => pause(millis).await,
            Weather::SilentWithin(text) if outward && contains(bytes, text) => {
                *weather.lock().unwrap() = Weather::Silent;
                to.write_all(&bytes[..length - SYNC_LENGTH]).await.unwrap();
                bytes = &bytes[length - SYNC_LENGTH..];
            }
            _ => {}
        }
        while *weather.lock().unwrap() == Weather::Silent {
            pause(20).await;
        }
        if length == 0 || to.write_all(bytes).await.is_err() {
            return;
        }
    }
}

pub fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}
