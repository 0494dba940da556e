//! What `sandbox` and `demo` both run on: a throwaway store and secrets, and the stand-in.

use std::{
    fs,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::PathBuf,
    sync::Arc,
};

use anyhow::Result;
use serde_json::json;
use tempfile::TempDir;

use super::stand_in::StandIn;
use crate::service::{Listening, Service};
use crate::{
    cli::samples::{hex_id, secret},
    values::Sha512Key,
};

/// Dropping it deletes the store.
pub(in crate::cli) struct TestBed {
    folder: TempDir,
    socket: TcpListener,
    address: SocketAddr,
    api_key: String,
}

impl TestBed {
    pub(in crate::cli) fn new() -> Result<Self> {
        let mut folder = tempfile::Builder::new();
        #[cfg(unix)]
        folder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = folder.prefix("coinhook-").tempdir()?;
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        Ok(Self { folder, address: socket.local_addr()?, socket, api_key: secret()? })
    }

    /// The lines of TOML that tie a service to this stage.
    ///
    /// Only this machine may notify it, even through a proxy on this machine: a real IPN that was
    /// answered 200 here would be lost.
    pub(in crate::cli) fn toml(&self) -> String {
        let address = self.address;
        let store = json!(self.folder.path().join("coinhook.db"));
        format!(
            "sandbox = true\ndatabase = {store}\nreconcile.every = 'off'\n\
             trusted_proxies = ['127.0.0.0/8', '::1']\nallowed_sources = ['127.0.0.0/8', '::1']\n\
             legacy.api_url = 'http://{address}/api.php'\nv2.api_url = 'http://{address}'\n"
        )
    }

    /// The lines of TOML with the keys that the stand-in for the legacy API takes.
    pub(in crate::cli) fn legacy_keys(&self) -> String {
        format!("legacy.public_key = '{}'\nlegacy.private_key = '{}'\n", hex_id(), self.api_key)
    }

    /// Opens the service's listeners, and starts the stand-in.
    pub(in crate::cli) fn open(&self, service: Service) -> Result<(Listening, Arc<StandIn>)> {
        let instance = service.instance().clone();
        let listening = service.listen()?;
        let stand_in = Arc::new(StandIn {
            instance,
            public: listening.public_address(),
            own: self.address,
            api_key: Sha512Key::new(&self.api_key)?,
            purchases: Default::default(),
            funds: Default::default(),
        });
        tokio::spawn(stand_in.clone().serve(self.socket.try_clone()?)?);
        Ok((listening, stand_in))
    }

    /// Writes a settings file with which other commands reach this service and its store.
    pub(in crate::cli) fn publish(&self, listening: &Listening, further: &str) -> Result<PathBuf> {
        let public = listening.public_address();
        let admin = listening.admin_address();
        let file = self.folder.path().join("coinhook.toml");
        let places = format!("listen = '{public}'\nadmin.listen = '{admin}'\n");
        fs::write(&file, [&places, &self.toml(), further].concat())?;
        Ok(file)
    }
}
