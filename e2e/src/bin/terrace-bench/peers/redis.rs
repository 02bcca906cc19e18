//! Runs Redis, with a replica and Sentinels.

use std::{
    fs,
    path::PathBuf,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use futures::{
    FutureExt,
    future::{LocalBoxFuture, try_join_all},
};
use tempfile::TempDir;
use terrace_e2e::{eventually, free_ports};
use terrace_load::{Load, Target, Work};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpStream, UnixStream},
};

use super::{
    Process,
    text::{Socket, Template, TextLink, tcp},
};
use crate::race::{Driver, Entrant, Round};

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub async fn open(port: u16) -> Result<Self> {
        Ok(Self(BufReader::new(tcp(port).await?)))
    }

    /// Sends a command whose words are split at spaces. Returns the reply's strings and numbers, arrays flattened.
    pub async fn ask(&mut self, command: &str) -> Result<Vec<String>> {
        self.0.write_all(format!("{command}\r\n").as_bytes()).await?;
        let (mut items, mut awaited) = (Vec::new(), 1);
        while awaited > 0 {
            let mut line = String::new();
            self.0.read_line(&mut line).await?;
            awaited -= 1;
            match line.trim_end().split_at_checked(1).context("the connection closed")? {
                ("+" | ":", item) => items.push(item.into()),
                ("*", count) => awaited += count.parse::<usize>()?,
                ("$", len) => {
                    let mut item = vec![0; len.parse::<usize>()? + 2];
                    self.0.read_exact(&mut item).await?;
                    items.push(String::from_utf8(item)?.trim_end().into());
                }
                (_, error) => bail!("{command}: {error}"),
            }
        }
        Ok(items)
    }
}

pub struct Server {
    process: Process,
    pub port: u16,
    dir: TempDir,
}

impl Server {
    async fn start(config: &str, arguments: &[&str]) -> Result<Self> {
        let (dir, port) = (TempDir::new()?, free_ports(1));
        let [file, socket] = ["redis.conf", "redis.sock"].map(|name| dir.path().join(name));
        fs::write(
            &file,
            format!("bind 127.0.0.1\nport {port}\nunixsocket {socket:?}\ndir {:?}\n{config}\n", dir.path()),
        )?;
        let process = Process::start(Command::new("redis-server").arg(file).args(arguments).stdout(Stdio::null()))?;
        let server = Self { process, port, dir };
        eventually("Redis answers", async || server.ask("PING").await.ok()).await;
        Ok(server)
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub async fn ask(&self, command: &str) -> Result<Vec<String>> {
        Connection::open(self.port).await?.ask(command).await
    }
}

pub enum Address {
    Tcp(u16),
    Unix(PathBuf),
}

impl Target for Address {
    type Link = TextLink;

    /// `WAIT 1` follows each batch of puts.
    async fn open(&self, load: &Load) -> Result<TextLink> {
        let socket: Box<dyn Socket> = match self {
            Self::Tcp(port) => Box::new(tcp(*port).await?),
            Self::Unix(path) => Box::new(UnixStream::connect(path).await?),
        };
        let (key, value) = ("$16\r\n<key>\r\n", format!("${}\r\n<value>\r\n", load.value_len));
        let set = match load.time_to_live.map(|it| it.as_secs().to_string()) {
            Some(time) => format!("*5\r\n$3\r\nSET\r\n{key}{value}$2\r\nEX\r\n${}\r\n{time}\r\n", time.len()),
            None => format!("*3\r\n$3\r\nSET\r\n{key}{value}"),
        };
        let gets = [&format!("*2\r\n$3\r\nGET\r\n{key}"), &value].map(|each| Template::new("", each, ""));
        let wait = "*3\r\n$4\r\nWAIT\r\n$1\r\n1\r\n$1\r\n0\r\n";
        Ok(TextLink::new(socket, load, gets, [Template::new("", &set, wait), Template::new("", "+OK\r\n", ":1\r\n")]))
    }
}

/// `redis-benchmark`, which checks no value, sets other values, and cannot wait for the replica.
struct OwnBenchmark {
    address: Address,
    load: Load,
    work: Work,
    rate: f64,
}

impl OwnBenchmark {
    fn run(&mut self, time: Duration) -> Result<Round> {
        let (Load { streams, batch, keys, value_len, .. }, calls) =
            (self.load, (self.rate * time.as_secs_f64()) as u64);
        let mut command = Command::new("redis-benchmark");
        match &self.address {
            Address::Tcp(port) => command.args(["-h", "127.0.0.1", "-p", &port.to_string()]),
            Address::Unix(path) => command.arg("-s").arg(path),
        };
        let call = match self.work {
            Work::Get => "GET load__rand_int__".into(),
            Work::Put => format!("SET load__rand_int__ {}", "v".repeat(value_len)),
        };
        command.args(format!("--csv -c {streams} -P {batch} -r {keys} -n {calls} {call}").split(' '));
        let output = String::from_utf8(command.output().context("cannot run redis-benchmark")?.stdout)?;
        let rate = output.lines().last().and_then(|line| line.split("\",\"").nth(1)?.parse::<f64>().ok());
        self.rate =
            rate.filter(|rate| rate.is_finite()).with_context(|| format!("redis-benchmark printed {output:?}"))?;
        Ok(Round { calls, seconds: calls as f64 / self.rate })
    }
}

impl Driver for OwnBenchmark {
    fn flat_out(&mut self, time: Duration) -> LocalBoxFuture<'_, Result<Round>> {
        async move { self.run(time) }.boxed_local()
    }
}

/// A primary and a replica in sync, neither of which writes to disk.
pub struct Pair {
    pub primary: Server,
    replica: Server,
}

impl Pair {
    pub async fn start() -> Result<Self> {
        let config = "save \"\"\nappendonly no\nrepl-diskless-sync-delay 0";
        let primary = Server::start(config, &[]).await?;
        let replica = Server::start(&format!("{config}\nreplicaof 127.0.0.1 {}", primary.port), &[]).await?;
        let mut connection = Connection::open(primary.port).await?;
        eventually("the replica is in sync", async || {
            connection.ask("SET probe 1").await.and(connection.ask("DEL probe").await).ok()?;
            connection.ask("WAIT 1 100").await.ok().filter(|replicas| *replicas == ["1"])
        })
        .await;
        Ok(Self { primary, replica })
    }

    pub fn pids(&self) -> Vec<u32> {
        vec![self.primary.pid(), self.replica.pid()]
    }

    pub fn tcp(&self) -> Address {
        Address::Tcp(self.primary.port)
    }

    pub fn unix(&self) -> Address {
        Address::Unix(self.primary.dir.path().join("redis.sock"))
    }

    pub fn own_benchmark(&self, address: Address, load: Load, work: Work) -> Entrant<'static> {
        let system = if work == Work::Get { "Redis by redis-benchmark" } else { "Redis by redis-benchmark, no WAIT" };
        Entrant {
            system,
            servers: self.pids(),
            driver: Box::new(OwnBenchmark { address, load, work, rate: 200_000.0 }),
        }
    }

    /// Three Sentinels that know each other and the replica. They wait a second for a silent primary, as Terrace does.
    pub async fn sentinels(&self) -> Result<Vec<Server>> {
        let config = format!(
            "sentinel monitor main 127.0.0.1 {} 2\nsentinel down-after-milliseconds main 1000",
            self.primary.port
        );
        // A split vote is otherwise repeated only after six minutes.
        let config = config + "\nsentinel failover-timeout main 2000";
        let sentinels = try_join_all((0..3).map(|_| Server::start(&config, &["--sentinel"]))).await?;
        for sentinel in &sentinels {
            eventually("the Sentinels have met", async || {
                let fields = sentinel.ask("SENTINEL MASTER main").await.ok()?;
                let has = |pair: [&str; 2]| fields.chunks(2).any(|field| field == pair);
                (has(["num-other-sentinels", "2"]) && has(["num-slaves", "1"])).then_some(())
            })
            .await;
        }
        Ok(sentinels)
    }
}
