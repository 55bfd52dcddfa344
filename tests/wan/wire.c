/* Carries IP packets between TUN devices, through queues with a rate, a delay and loss.
 *
 * Usage: wire FD...    Host i has the i-th descriptor, and addresses whose last byte is i + 1.
 * A packet passes the sender's upload queue, the line's queue and the receiver's download queue.
 * Commands come on standard input, one a line, and each gets a number back before the next is
 * sent. The program ends with its input.
 *   queue Q BITS_PER_SECOND BUFFER_SECONDS     a rate of 0 is no limit
 *   path U V UP LINE DOWN DELAY LOSS           three queues; a loss of 1 cuts the path
 *   bytes U V                                  the bytes that have arrived on that path
 *   lost U V                                   the packets that its loss has taken
 */
#define _GNU_SOURCE
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { HOSTS = 254, QUEUES = 2 * HOSTS * HOSTS, STAGES = 3, LINE_STAGE = 1, BATCH = 64 };

typedef struct { double rate, buffer, busy_until; } Queue;
typedef struct { int exists, queue[STAGES]; double delay, loss; long long bytes, lost; } Path;
typedef struct { double due; long long serial; Path *path; int to, stage, size; char data[]; } Packet;

static Queue queues[QUEUES];
static Path paths[HOSTS][HOSTS];
static struct pollfd devices[HOSTS + 1]; /* standard input follows the hosts */
static Packet **heap;                    /* the packets under way, by when they are due */
static size_t held, room;
static long long serials;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static int earlier(Packet *a, Packet *b) {
    return a->due < b->due || (a->due == b->due && a->serial < b->serial);
}

static void push(Packet *p) {
    if (held == room) heap = realloc(heap, (room = 2 * room + 1024) * sizeof *heap);
    size_t i = held++;
    for (; i && earlier(p, heap[(i - 1) / 2]); i = (i - 1) / 2) heap[i] = heap[(i - 1) / 2];
    heap[i] = p;
}

static Packet *pop(void) {
    Packet *first = heap[0], *last = heap[--held];
    size_t i = 0;
    for (size_t child; (child = 2 * i + 1) < held; i = child) {
        child += child + 1 < held && earlier(heap[child + 1], heap[child]);
        if (!earlier(heap[child], last)) break;
        heap[i] = heap[child];
    }
    heap[i] = last;
    return first;
}

/* Takes a packet that is due through its next queue, or hands it to its receiver. */
static void advance(Packet *p) {
    if (p->stage == STAGES) {
        if (write(devices[p->to].fd, p->data, p->size) > 0) p->path->bytes += p->size;
        free(p);
        return;
    }
    Queue *q = &queues[p->path->queue[p->stage]];
    if (q->rate) {
        double wait = q->busy_until > p->due ? q->busy_until - p->due : 0;
        if (wait > q->buffer) {
            free(p);
            return;
        }
        q->busy_until = p->due += wait + 8 * p->size / q->rate;
    }
    if (p->stage++ == LINE_STAGE) p->due += p->path->delay;
    push(p);
}

/* The host that a packet is for, or -1. */
static int destination(const unsigned char *data, int size) {
    if (size >= 20 && data[0] >> 4 == 4) return data[19] - 1;
    if (size >= 40 && data[0] >> 4 == 6 && data[24] != 0xff /* multicast */) return data[39] - 1;
    return -1;
}

static void take(int from, int hosts) {
    static unsigned char data[65536];
    for (int n = 0, size; n < BATCH && (size = read(devices[from].fd, data, sizeof data)) > 0; n++) {
        int to = destination(data, size);
        if (to < 0 || to >= hosts || !paths[from][to].exists) continue;
        Path *path = &paths[from][to];
        if (drand48() < path->loss) {
            path->lost++;
            continue;
        }
        Packet *p = malloc(sizeof *p + size);
        *p = (Packet){now(), serials++, path, to, 0, size};
        memcpy(p->data, data, size);
        push(p);
    }
}

static void obey(void) {
    char line[256];
    int u, v, q;
    Path p = {.exists = 1};
    double rate, buffer;
    long long answer = 0;
    if (!fgets(line, sizeof line, stdin)) exit(0);
    if (sscanf(line, "queue %d %lf %lf", &q, &rate, &buffer) == 3) {
        queues[q].rate = rate, queues[q].buffer = buffer;
    } else if (sscanf(line, "path %d %d %d %d %d %lf %lf", &u, &v, p.queue, p.queue + 1,
                      p.queue + 2, &p.delay, &p.loss) == 7) {
        p.bytes = paths[u][v].bytes, p.lost = paths[u][v].lost;
        paths[u][v] = p;
    } else if (sscanf(line, "bytes %d %d", &u, &v) == 2) {
        answer = paths[u][v].bytes;
    } else if (sscanf(line, "lost %d %d", &u, &v) == 2) {
        answer = paths[u][v].lost;
    } else {
        fprintf(stderr, "wire: not a command: %s", line);
        exit(2);
    }
    printf("%lld\n", answer);
    fflush(stdout);
}

int main(int argc, char **argv) {
    int hosts = argc - 1;
    for (int i = 0; i <= hosts; i++)
        devices[i] = (struct pollfd){i < hosts ? atoi(argv[i + 1]) : STDIN_FILENO, POLLIN, 0};
    for (;;) {
        for (double t = now(); held && heap[0]->due <= t;) advance(pop());
        /* While packets are held it wakes every 0.2 ms and no sooner, which keeps it cheap. */
        if (held) nanosleep(&(struct timespec){0, 200000}, NULL);
        poll(devices, hosts + 1, held ? 0 : -1);
        for (int i = 0; i < hosts; i++)
            if (devices[i].revents) take(i, hosts);
        if (devices[hosts].revents) obey();
    }
}
