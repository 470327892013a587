//! Runs cases side by side.

use anyhow::{Context, Result};

use crate::{
    bench::Bench,
    case::Case,
    programs::ours::{Node, Sample},
    verify,
};

impl Bench {
    /// Writes the case's files, and checks that the node forwards it correctly.
    pub fn prepare(&self, case: &Case) -> Result<()> {
        case.write(self)?;
        verify::replay(self, case).with_context(|| format!("replay of {}", case.name))
    }

    /// Measures the cases in turns, so that a slow spell of the machine falls on all alike.
    pub fn compare<const N: usize>(&self, cases: [&Case; N]) -> Result<[Vec<Sample>; N]> {
        cases.iter().try_for_each(|case| self.prepare(case))?;
        let nodes = cases.iter().map(|case| Node::start(self, case)).collect::<Result<Vec<_>>>()?;
        let mut samples = cases.map(|_| Vec::new());
        for _ in 0..self.rounds {
            for (node, samples) in nodes.iter().zip(&mut samples) {
                samples.push(node.sample()?);
            }
        }
        nodes.into_iter().try_for_each(|node| node.finish().map(drop))?;
        Ok(samples)
    }
}
