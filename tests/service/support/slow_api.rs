//! The mock of `api.php`, behind a delay.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use tokio::{
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use super::{Value, eventually, legacy_api::LegacyApi, pause};

pub struct SlowApi {
    settings: Value,
    called: Arc<AtomicBool>,
    _task: JoinSet<()>,
}

impl SlowApi {
    /// Each connection waits this long for its first answer.
    pub async fn new(millis: u64) -> Self {
        let (api, listener) = (LegacyApi::new().await, TcpListener::bind("127.0.0.1:0").await);
        let (listener, mut settings) = (listener.unwrap(), api.settings());
        settings["legacy.api_url"] = format!("http://{}/", listener.local_addr().unwrap()).into();
        let (called, mut task) = (Arc::<AtomicBool>::default(), JoinSet::new());
        let note = called.clone();
        task.spawn(async move {
            let (api, mut calls) = (api, JoinSet::new());
            while let Ok((mut near, _)) = listener.accept().await {
                note.store(true, Relaxed);
                let address = *api.server.address();
                calls.spawn(async move {
                    pause(millis).await;
                    let mut far = TcpStream::connect(address).await.unwrap();
                    tokio::io::copy_bidirectional(&mut near, &mut far).await.ok();
                });
            }
        });
        Self { settings, called, _task: task }
    }

    pub fn settings(&self) -> Value {
        self.settings.clone()
    }

    pub async fn is_called(&self) {
        eventually("a call of the API", async || self.called.load(Relaxed)).await;
    }
}
