/* DPDK's inline functions and macros, as symbols that Rust can link to. */
#include <stdbool.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_ring.h>

static const uint64_t SHIM_RSS_FLOW = RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP;

int shim_errno(void);
void shim_log_to(void (*sink)(const char *text, size_t len));
bool shim_link_up(uint16_t port);
uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
struct rte_mbuf *shim_mbuf_alloc(struct rte_mempool *pool);
void shim_mbuf_free(struct rte_mbuf *mbuf);
int shim_mbuf_linearize(struct rte_mbuf *mbuf);
int shim_ring_enqueue(struct rte_ring *ring, struct rte_mbuf *mbuf);
struct rte_mbuf *shim_ring_dequeue(struct rte_ring *ring);
