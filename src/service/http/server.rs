//! A listener, from opening its socket to a graceful stop.

use std::{
    future::ready,
    io,
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use actix_http::{HttpService, Protocol, error::DispatchError};
use actix_server::Server;
use actix_service::{IntoServiceFactory, ServiceFactoryExt, fn_service, map_config};
use actix_web::{App, dev::AppConfig, web::ServiceConfig};
use tokio::{
    io::{Join, join},
    net::{TcpStream, tcp::OwnedWriteHalf},
};
use tokio_util::sync::CancellationToken;

use super::connections::{Connections, MAX_IDLE, Metered, Socket};
use crate::service::error::{Error, Result};

const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a refused sender may go on writing before it is cut off.
const LINGER: Duration = Duration::from_secs(1);

type Stream = Join<Metered, OwnedWriteHalf>;

/// What one listener may take of the process.
#[derive(Debug)]
pub(crate) struct Limits {
    /// The setting that has its address.
    setting: &'static str,
    connections: usize,
    /// It takes at most one part in this many of the descriptors.
    descriptor_share: usize,
    threads: usize,
    /// How many bytes are read ahead of a route. A request's head must fit.
    window: u64,
}

/// Far more connections than CoinPayments or a proxy opens. More threads would only queue at the
/// store's one writer.
pub(crate) const PUBLIC: &Limits = &Limits {
    setting: "listen",
    connections: 1024,
    descriptor_share: 2,
    threads: 4,
    window: 32 * 1024,
};

/// For people and their scripts. Its routes do not say what they have taken, so it has no window.
pub(crate) const ADMIN: &Limits = &Limits {
    setting: "admin.listen",
    connections: 256,
    descriptor_share: 8,
    threads: 1,
    window: u64::MAX,
};

/// An open socket. Connections wait in it until it is served.
#[derive(Debug)]
pub(crate) struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    limits: &'static Limits,
}

impl Listener {
    pub(crate) fn open(limits: &'static Limits, address: SocketAddr) -> Result<Self> {
        let open = || {
            let socket = TcpListener::bind(address)?;
            // The default backlog of 128 would drop connections in a burst.
            #[cfg(unix)]
            rustix::net::listen(&socket, 2048)?;
            Ok(Self { address: socket.local_addr()?, socket, limits })
        };
        open().map_err(|reason| Error::Listen { setting: limits.setting, address, reason })
    }

    /// Serves until `stop` is cancelled, and then gives requests in flight `grace` to finish. If it
    /// fails, it cancels `stop`.
    pub(crate) async fn serve(
        self,
        routes: impl Fn(&mut ServiceConfig) + Clone + Send + 'static,
        stop: &CancellationToken,
        grace: Duration,
    ) -> Result<()> {
        let _stop_the_rest = stop.drop_guard_ref();
        let Self { address, limits, .. } = self;
        let failed = |reason| Error::Listen { setting: limits.setting, address, reason };
        let connections = Connections::new(limits.connections, limits.descriptor_share);
        let server = self.server(routes, connections.clone(), grace).map_err(failed)?;
        let handle = server.handle();
        let closing = async {
            stop.run_until_cancelled(connections.keep_closing_stalled()).await;
            let stopped = async { tokio::join!(handle.stop(true), connections.drain()) };
            tokio::time::timeout(grace, stopped).await.ok();
        };
        tokio::select! {
            served = server => served.map_err(failed),
            () = closing => Ok(()),
        }
    }

    /// What `actix_web::HttpServer` would build, but over [`Metered`] streams.
    fn server(
        self,
        routes: impl Fn(&mut ServiceConfig) + Clone + Send + 'static,
        connections: Arc<Connections>,
        grace: Duration,
    ) -> io::Result<Server> {
        let Self { socket, limits, .. } = self;
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = (cores / 2).clamp(1, limits.threads);
        let server = Server::build()
            .workers(threads)
            .max_concurrent_connections(connections.capacity / threads)
            .disable_signals()
            // It counts whole seconds. `serve` keeps the exact grace.
            .shutdown_timeout(grace.as_secs().saturating_add(1));
        let for_each_thread = move || {
            let connections = connections.clone();
            let application = App::new().configure(routes.clone()).into_factory();
            let application = application.map_err(|error| error.error_response());
            let http = HttpService::build()
                .client_request_timeout(HEAD_TIMEOUT)
                .client_disconnect_timeout(LINGER)
                .keep_alive(MAX_IDLE)
                .on_connect_ext(move |stream: &Stream, data| {
                    let socket = stream.reader().socket.clone();
                    connections.watch(&socket);
                    data.insert(socket);
                })
                .finish(map_config(application, |()| AppConfig::default()));
            fn_service(|stream| ready(accept(stream, limits.window))).and_then(http)
        };
        Ok(server.listen(limits.setting, socket, for_each_thread)?.run())
    }
}

fn accept(
    stream: TcpStream,
    window: u64,
) -> Result<(Stream, Protocol, Option<SocketAddr>), DispatchError> {
    stream.set_nodelay(true)?;
    let peer = stream.peer_addr().ok();
    let socket = Socket::new(&stream, window)?;
    let (stream, writer) = stream.into_split();
    Ok((join(Metered { stream, socket }, writer), Protocol::Http1, peer))
}
