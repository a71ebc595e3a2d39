//! Ranks that are threads of this process, so that their tests need no MPI.

use parcq::{Communicator, Ranks};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// What one rank has taken part in.
#[derive(Default)]
pub struct Traffic {
    pub operations: AtomicUsize,
    pub numbers: AtomicUsize,
}

struct Threads {
    rank: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Mutex<Vec<Receiver<Vec<f64>>>>,
    alerts: Arc<Vec<AtomicUsize>>,
    longest: usize,
    traffic: Arc<Traffic>,
}

impl Threads {
    /// Sends the `numbers` to each of the `partners`, and returns those that came from them.
    fn trade(&self, numbers: &[f64], partners: Range<usize>) -> Vec<Vec<f64>> {
        assert!(numbers.len() <= self.longest, "a message of {} numbers was not split", numbers.len());
        self.traffic.operations.fetch_add(1, SeqCst);
        self.traffic.numbers.fetch_add(numbers.len(), SeqCst);
        self.to[partners.clone()].iter().for_each(|to| to.send(numbers.to_vec()).expect("a rank has left"));
        let from = self.from.lock().unwrap();
        partners.map(|rank| from[rank].recv_timeout(Duration::from_secs(200)).expect("deadlock")).collect()
    }
}

impl Communicator for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn sum(&self, numbers: &mut [f64]) {
        let all = self.trade(numbers, 0..self.size());
        numbers.iter_mut().enumerate().for_each(|(k, sum)| *sum = all.iter().map(|part| part[k]).sum());
    }

    fn swap(&self, numbers: &mut [f64], partner: usize) {
        numbers.copy_from_slice(&self.trade(numbers, partner..partner + 1)[0]);
    }

    fn alert(&self) {
        (0..self.size())
            .filter(|&rank| rank != self.rank)
            .for_each(|rank| _ = self.alerts[rank].fetch_add(1, SeqCst));
    }

    fn take_alert(&self) -> bool {
        self.alerts[self.rank].fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1)).is_ok()
    }

    fn longest_message(&self) -> usize {
        self.longest
    }
}

/// The results of a `job` on each of `size` ranks.
pub fn on_ranks<T: Send>(size: usize, job: impl Fn(Ranks) -> T + Sync) -> Vec<T> {
    on_team(Team { size, ..Team::default() }, |ranks, _| job(ranks))
}

#[derive(Clone, Copy)]
pub struct Team {
    pub size: usize,
    pub threads: usize,
    pub longest_message: usize,
}

impl Default for Team {
    fn default() -> Self {
        Self { size: 2, threads: 1, longest_message: usize::MAX }
    }
}

pub fn on_team<T: Send>(team: Team, job: impl Fn(Ranks, &Traffic) -> T + Sync) -> Vec<T> {
    let Team { size, threads, longest_message: longest } = team;
    let alerts = Arc::new(Vec::from_iter((0..size).map(|_| AtomicUsize::new(0))));
    let mut senders = vec![Vec::new(); size];
    let inbox = |_| {
        senders
            .iter_mut()
            .map(|to| {
                let (sender, receiver) = channel();
                to.push(sender);
                receiver
            })
            .collect()
    };
    let inboxes: Vec<Vec<_>> = (0..size).map(inbox).collect();
    let run = |rank, to, from: Vec<_>| {
        let traffic = Arc::<Traffic>::default();
        let communicator = Threads {
            rank,
            to,
            from: from.into(),
            alerts: alerts.clone(),
            longest,
            traffic: traffic.clone(),
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| job(Ranks::new(communicator).unwrap(), &traffic))
    };
    let results = std::thread::scope(|scope| {
        let ends = senders.into_iter().zip(inboxes).enumerate();
        let running = Vec::from_iter(ends.map(|(rank, (to, from))| scope.spawn(move || run(rank, to, from))));
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert!(alerts.iter().all(|count| count.load(SeqCst) == 0), "an alert was left for the next job");
    results
}
